#!/bin/sh
# From a model file to live predictions, with nothing but curl.
#
#   rtspd serve &
#   sh examples/curl.sh alice.safetensors amp     # a model file, and an LSL stream's name
#
# RTSPD_URL and RTSPD_TOKEN reach another service.
set -eu
model_file=${1:?give a model file}
stream=${2:?give the name of an LSL stream}

api() {
    path=$1
    shift
    curl --silent --show-error --fail-with-body --write-out '\n' \
        ${RTSPD_TOKEN:+--oauth2-bearer "$RTSPD_TOKEN"} "$@" "${RTSPD_URL:-http://127.0.0.1:8000}$path"
}

echo "# Upload the model, and call this version 'best'"
api '/v1/models?name=example' --data-binary "@$model_file"
api /v1/models/example/aliases/best --request PUT

echo "# Start a session that follows the alias, and stop it on the way out"
api /v1/sessions --data "{\"id\": \"example\", \"model\": \"example@best\", \"stream\": {\"name\": \"$stream\"}}"
trap 'api /v1/sessions/example --request DELETE' EXIT

echo "# Ask until the first window has filled"
for _ in $(seq 60); do
    prediction=$(api /v1/sessions/example/prediction)
    echo "$prediction"
    case $prediction in *'"status":"ok"'*) exit 0 ;; esac
    sleep 1
done
exit 1
