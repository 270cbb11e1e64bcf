"""The recipes that ship with anc-stream."""
