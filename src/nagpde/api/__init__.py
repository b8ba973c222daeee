"""The public functions, which check their arguments and call the stages, and the objects that users hold."""
