# Postfix with the lines from config/postfix, for compose.yaml.

FROM debian:bookworm-slim
RUN echo 'postfix postfix/main_mailer_type select No configuration' | debconf-set-selections && \
    apt-get update && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
    ca-certificates libsasl2-modules postfix sasl2-bin && \
    rm -rf /var/lib/apt/lists/* && usermod --append --groups sasl postfix
COPY config/postfix docker/postfix/start.sh /opt/postseal/
EXPOSE 25 587
CMD ["/opt/postseal/start.sh"]
