"""Who is calling: certificates, tokens and subjects."""
