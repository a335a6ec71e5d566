"""Programs that run one of many samplers, or keep their draws, in a format of their own."""
