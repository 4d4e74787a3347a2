"""What MetacatUI needs beyond the API: its view theme, and a place under /metacatui."""
