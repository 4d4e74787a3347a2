"""What programs read of a landing page: citation formats, JSON-LD and typed links."""
