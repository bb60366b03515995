"""Quality measures, written from their publications. They run on the host, on height × width × channels in 0..1."""
