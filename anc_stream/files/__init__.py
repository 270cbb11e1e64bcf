"""Read files into named arrays and audio, write them safely, and check their versions."""
