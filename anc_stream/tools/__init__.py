"""The jobs that are built on the pipeline. The core imports none of them."""
