"""Bytes to named arrays and audio, a module per format; safe writing; format versions."""
