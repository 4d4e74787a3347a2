"""What routes and pages share: the gateway, forms, replies, headers, credentials and origins."""
