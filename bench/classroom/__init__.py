"""One rig shared by a class: turns, private copies, exercises, and the record of who did what."""
