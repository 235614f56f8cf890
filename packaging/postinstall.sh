#!/bin/sh
# Makes the account that the unit runs as. The service stays off until it has a mapping.
set -e
if command -v systemd-sysusers >/dev/null; then
	systemd-sysusers pgepal.conf
fi
if [ -d /run/systemd/system ]; then
	systemctl daemon-reload
fi
