#!/bin/sh
# Install or upgrade the meshtune agent on Debian 12 or later, as root, from the files beside this script:
#   meshtune-agent.pyz, meshtune-agent.service, and from `meshtune enrol`: agent.toml, agent-password, ca.crt
# An upgrade needs only the first two.
set -eu

fail() {
	echo "install-agent.sh: $*" >&2
	exit 1
}

[ "$(id -u)" = 0 ] || fail "run this as root"
cd "$(dirname "$0")"
for name in meshtune-agent.pyz meshtune-agent.service; do
	[ -f "$name" ] || fail "$name is missing from $PWD"
done
for name in agent.toml agent-password ca.crt; do
	[ -f "$name" ] || [ -f "/etc/meshtune/$name" ] || fail "$name is missing from $PWD"
done

[ -x /usr/bin/python3 ] || { apt-get update && apt-get install --yes python3; }
/usr/bin/python3 -IS meshtune-agent.pyz --version >/dev/null || fail "meshtune-agent.pyz does not run here"

groupadd --force --system netdev
id meshtune-agent >/dev/null 2>&1 ||
	useradd --system --user-group --home-dir /var/lib/meshtune-agent --shell /usr/sbin/nologin meshtune-agent

# The session may run over the mesh. If it drops, carry on: the agent must not be left stopped.
trap '' HUP PIPE
systemctl stop meshtune-agent 2>/dev/null || true
trap 'systemctl start meshtune-agent' EXIT
install -d -m 755 /etc/meshtune
for name in agent.toml agent-password; do
	[ ! -f "$name" ] || install -m 640 -g meshtune-agent "$name" /etc/meshtune/
done
[ ! -f ca.crt ] || install -m 644 ca.crt /etc/meshtune/
install -m 755 meshtune-agent.pyz /usr/local/bin/meshtune-agent
install -m 644 meshtune-agent.service /etc/systemd/system/
systemctl daemon-reload
systemctl enable meshtune-agent

/usr/local/bin/meshtune-agent check --config /etc/meshtune/agent.toml ||
	fail "installed, but the check above found problems"
echo "Installed. The agent's log: journalctl -u meshtune-agent"
