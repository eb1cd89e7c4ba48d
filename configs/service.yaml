# Settings for `rtspd serve --config configs/service.yaml`, each at its default.
# The environment (RTSPD_PORT, RTSPD_LIMITS__BATCH) overrides this file, and flags override both.
format_version: 1

host: 127.0.0.1    # any address beyond loopback needs a token; give it as RTSPD_TOKEN
port: 8000
allowed_hosts: []  # names beside localhost that clients use, such as a reverse proxy's
cors_origins: []   # web pages that may call the service, such as http://localhost:3000
sink_hosts: []     # other machines that a session may send OSC to
# tls: {certificate: cert.pem, key: key.pem}

# registry: ~/.rtspd/registry
# state_dir: ~/.rtspd/registry/.service

lsl:
  # scope: network
  peers: []

# Run sessions and training jobs on a Ray cluster.
# ray: {address: auto, session_cpus: 0.125, training_gpu: 0, jobs: 4, wait_s: 30}

log:
  level: info
  format: auto     # text on a terminal, JSON elsewhere

limits:
  body_mb: 64
  model_mb: 64
  recordings_mb: 4096
  channels: 1024
  window_samples: 300000
  batch: 1024
  connections: 1024
  sessions: 64
  clients: 64
  history: 7500
  client_queue: 4096
  pending_pushes: 64
  jobs: 16

# Sessions that start with the service and wait for their stream.
sessions: []
#  - id: alice
#    model: alice@best
#    stream: {name: amp}
#    markers: {name: cues}
#    record: true
