"""The world: layout, mobility, channel models, echoes, true rates and surveys."""
