# Three servers behind nginx, with PostgreSQL, on an S3 bucket of yours. docs/deployment.md has the steps.
name: d1-mn

x-server: &server
  build: ../..
  restart: unless-stopped
  # Longer than shutdown_timeout, in which requests get to finish.
  stop_grace_period: 45s
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  env_file: .env
  environment:
    D1MN_DATABASE_URL: postgresql://d1mn@database/d1mn
    PGPASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    D1MN_OBJECT_STORE_URL: ${D1MN_OBJECT_STORE_URL:?set it in .env}
    D1MN_TRUSTED_PROXIES: '["172.28.53.10"]'
  volumes:
    # Shared, so that a token signed by one server is good at all three. It holds no objects.
    - keys:/data
  depends_on:
    database: {condition: service_healthy}

services:
  server1:
    <<: *server
    networks: {default: {ipv4_address: 172.28.53.11}}
  server2:
    <<: *server
    networks: {default: {ipv4_address: 172.28.53.12}}
  server3:
    <<: *server
    networks: {default: {ipv4_address: 172.28.53.13}}

  nginx:
    image: nginx:stable
    restart: unless-stopped
    ports: ["443:443"]
    networks: {default: {ipv4_address: 172.28.53.10}}
    volumes:
      - ../nginx/d1-mn.conf:/etc/nginx/conf.d/default.conf:ro
      - ./servers.conf:/etc/nginx/d1-mn/servers.conf:ro
      - ./tls/server.crt:/etc/nginx/d1-mn/server.crt:ro
      - ./tls/server.key:/etc/nginx/d1-mn/server.key:ro
      - ./tls/client-ca.crt:/etc/nginx/d1-mn/client-ca.crt:ro
    depends_on: [server1, server2, server3]

  database:
    image: postgres:15
    restart: unless-stopped
    command: [postgres, -c, shared_buffers=1GB, -c, random_page_cost=1.1, -c, max_connections=200]
    shm_size: 1gb
    environment:
      POSTGRES_USER: d1mn
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
      POSTGRES_INITDB_ARGS: --data-checksums
    volumes:
      - catalog:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, on which the image's set-up phase does not listen.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=d1mn]
      interval: 5s
      retries: 24

networks:
  default:
    ipam:
      config:
        - {subnet: 172.28.53.0/24, ip_range: 172.28.53.128/25}

volumes:
  keys:
  catalog:
