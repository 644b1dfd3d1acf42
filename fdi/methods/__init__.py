"""One module for each model-based method, named as on the command line, with a `build(model, **settings)`."""
