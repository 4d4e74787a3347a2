"""The CN and watchers: its cached lists, notices, refresh, registration and webhooks."""
