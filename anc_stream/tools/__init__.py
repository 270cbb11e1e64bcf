"""These tools are built on the pipeline. The core imports none of them."""
