#!/usr/bin/env bash
# Runs a command beside a throwaway PostgreSQL server on loopback, whose port it finds in
# FASTIRLS_POSTGRES_PORT. The server is stopped and removed however the command ends.
set -euo pipefail

binaries=$(dirname "$(command -v initdb || ls -d /usr/lib/postgresql/*/bin/initdb | sort -V | tail -n 1)")
folder=$(mktemp -d /tmp/fastirls-postgres.XXXXXX)

# PostgreSQL refuses to run as root.
as_owner() {
  if [ "$(id -u)" -eq 0 ]; then (cd "$folder" && runuser -u postgres -- "$@"); else "$@"; fi
}
stop() {
  as_owner "$binaries/pg_ctl" -D "$folder/data" -m immediate stop >/dev/null 2>&1 || true
  rm -rf "$folder"
}
trap stop EXIT
if [ "$(id -u)" -eq 0 ]; then chown postgres "$folder"; fi

as_owner "$binaries/initdb" -D "$folder/data" -U fastirls -A trust -E UTF8 --no-locale --no-sync >/dev/null
for attempt in 1 2 3 4 5; do
  port=$((20000 + RANDOM % 10000))
  if as_owner "$binaries/pg_ctl" -D "$folder/data" -w -l "$folder/log" \
    -o "-p $port -k $folder -c listen_addresses=127.0.0.1 -c fsync=off" start >/dev/null; then
    break
  fi
  if [ "$attempt" -eq 5 ]; then
    cat "$folder/log" >&2
    exit 1
  fi
done

FASTIRLS_POSTGRES_PORT=$port "$@"
