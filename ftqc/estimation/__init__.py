"""Hardware, the calibrated error model, and the choice of distance and factories."""
