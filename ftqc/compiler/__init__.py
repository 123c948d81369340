"""Turn a logical program into a physical Stim circuit on surface-code patches."""
