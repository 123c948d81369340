"""Magic-state injection, cultivation and distillation protocols."""
