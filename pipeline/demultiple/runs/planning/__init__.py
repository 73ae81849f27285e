"""What a run does before it processes its CMPs: it plans the flow, and runs the passes."""
