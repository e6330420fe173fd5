"""What is settled before a run starts: its settings, plug-ins, maps, memory and processes."""
