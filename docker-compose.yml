# A synthetic day through Kafka, with the live page at http://127.0.0.1:8080. See docs/how-to/run-with-compose.md.
name: adpace

x-adpace: &adpace
  build: .
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes: ["data:/data"]

x-when-ready: &when-ready
  kafka: {condition: service_healthy}
  generate: {condition: service_completed_successfully}

services:
  kafka:
    image: apache/kafka:4.1.2
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://:9092,INTERNAL://:19092,CONTROLLER://127.0.0.1:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INTERNAL://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@127.0.0.1:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 10s
      timeout: 30s
      retries: 12

  generate:
    <<: *adpace
    command: generate --searches ${SEARCHES:-1000000} --campaigns ${CAMPAIGNS:-1000} --out /data

  # In its container the page cannot listen on loopback, so it needs a token. This makes one, once.
  token:
    <<: *adpace
    volumes: ["token:/token"]
    entrypoint: [python, -c]
    command:
      - |
        import pathlib, secrets
        file = pathlib.Path("/token/page")
        if not file.exists():
            file.write_text(secrets.token_urlsafe(24) + "\n")

  replayer:
    <<: *adpace
    command: >-
      replay /data/searches.parquet --kafka kafka:19092 --topic searches
      --partitions ${PARTITIONS:-4} --speed ${SPEED:-720}
    depends_on: *when-ready
    restart: "on-failure:5"

  worker:
    <<: *adpace
    command: >-
      worker --kafka kafka:19092 --topic searches --campaigns /data/campaigns.csv
      --role auction --role pacing
    depends_on: *when-ready
    restart: "on-failure:5"
    deploy:
      replicas: 2

  sink:
    <<: *adpace
    command: >-
      worker --kafka kafka:19092 --topic searches --campaigns /data/campaigns.csv
      --role sink --host 0.0.0.0 --port 8080
    environment:
      ADPACE_TOKEN_FILE: /token/page
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["data:/data", "token:/token:ro"]
    depends_on:
      <<: *when-ready
      token: {condition: service_completed_successfully}
    restart: "on-failure:5"
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - |
          from urllib.request import Request, urlopen
          login = {"Authorization": "Bearer " + open("/token/page").read().strip()}
          urlopen(Request("http://127.0.0.1:8080/healthz", headers=login), timeout=5)
      interval: 15s
      start_period: 30s

  prometheus:
    image: prom/prometheus:v3.5.0
    profiles: [monitoring]
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./deploy/alerts.yml:/etc/prometheus/alerts.yml:ro
      - token:/token:ro
    depends_on:
      token: {condition: service_completed_successfully}

  grafana:
    image: grafana/grafana:12.1.0
    profiles: [monitoring]
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/dashboards:/etc/grafana/provisioning/dashboards:ro
    environment:
      # Anyone on this machine may look, and there is no admin with a default password.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/provisioning/dashboards/adpace.json
    depends_on: [prometheus]

volumes:
  data:
  kafka:
  token:
