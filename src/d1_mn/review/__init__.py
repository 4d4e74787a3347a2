"""Links that open one private dataset to a reviewer who has no account."""
