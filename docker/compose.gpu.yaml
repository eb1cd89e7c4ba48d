# Laid over compose.yaml or compose.bridge.yaml. It needs the NVIDIA Container Toolkit.
#   docker compose -f docker/compose.yaml -f docker/compose.gpu.yaml up --build
services:
  rtspd:
    image: rtspd:cuda
    build:
      target: cuda
    deploy:
      resources:
        reservations:
          devices:
            - driver: nvidia
              count: 1
              capabilities: [gpu]
