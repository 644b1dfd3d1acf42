"""The wire: signals, scaling, one small driver interface and a module for each protocol."""
