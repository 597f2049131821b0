"""Bags, tables, plots and the command line. None of it needs ROS."""
