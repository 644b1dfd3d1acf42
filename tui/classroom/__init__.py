"""The ways into a class, over SSH or from a shell, and its screen."""

import warnings

# Importing asyncssh names DSA, at which newer versions of cryptography print ten lines that no user can act on.
warnings.filterwarnings("ignore", "DSA is deprecated", module="asyncssh")
