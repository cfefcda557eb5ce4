# Postfix, PostgreSQL and two Postseal nodes. See docs/operations.md.

services:
  postfix:
    build: { context: .., dockerfile: docker/postfix/Dockerfile }
    restart: unless-stopped
    environment:
      DOMAIN: ${DOMAIN:?set it to your mail domain, as in postseal.toml}
      MAILBOXES: ${MAILBOXES:?set it to the server that takes your mail, as [host]:port}
      RELAYHOST: ${RELAYHOST:-}
      INSIDE_HOSTS: ${INSIDE_HOSTS:-}
      # The nodes' addresses below, and not the network's gateway: published ports come from there.
      NODES: 172.30.25.16/28
    ports: ["25:25", "587:587"]
    volumes: ["queue:/var/spool/postfix", "site:/var/lib/postfix-site"]
    networks:
      default: { ipv4_address: 172.30.25.2 }

  node1: &node
    build: { context: .., dockerfile: docker/Dockerfile }
    restart: unless-stopped
    stop_grace_period: 90s
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    ulimits: { core: 0 }
    environment:
      POSTSEAL_DATABASE: postgres://postseal:${DATABASE_PASSWORD:?set it}@database/postseal
    # The nodes share the master key through this volume, and all else through the database.
    volumes: ["./postseal.toml:/etc/postseal/postseal.toml:ro", "master-key:/var/lib/postseal"]
    depends_on:
      database: { condition: service_healthy }
    networks:
      default: { ipv4_address: 172.30.25.17, aliases: [postseal] }

  node2:
    <<: *node
    networks:
      default: { ipv4_address: 172.30.25.18, aliases: [postseal] }

  database:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: postseal
      POSTGRES_PASSWORD: ${DATABASE_PASSWORD:?set it}
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, postseal]
      interval: 5s
    volumes: ["database:/var/lib/postgresql/data"]
    networks:
      default: { ipv4_address: 172.30.25.3 }

networks:
  default:
    ipam:
      config: [{ subnet: 172.30.25.0/24 }]

volumes:
  database:
  master-key:
  queue:
  site:
