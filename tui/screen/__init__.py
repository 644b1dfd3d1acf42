"""The screen. A `View` remembers what a feed has delivered, and each panel draws one side of it."""
