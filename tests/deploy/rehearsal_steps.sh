#!/bin/sh
# What rehearse.sh runs inside its throwaway root: a lab's first install, upgrade and roll-back, on a simulated chamber.
set -eu
[ -e /rehearsal.log ] || { echo "This removes the installed Stirwell. Run rehearse.sh instead." >&2; exit 1; }
set -x
trap '[ $? = 0 ] || journalctl --no-pager --lines 25 --unit stirwell' EXIT
export DEBIAN_FRONTEND=noninteractive

config=/etc/stirwell/chamber.toml
runs=/var/lib/stirwell/runs
port=$(python3 -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])')
broker=mqtt://127.0.0.1:$port

as_pi() {
    sudo --user pi --login sh -c "$1"
}

# Passes if the command fails, and says this.
refused() {
    if as_pi "$1" >/tmp/said 2>&1; then
        return 1
    fi
    cat /tmp/said
    grep -q "$2" /tmp/said
}

eventually() {
    for _ in $(seq 30); do
        if "$@"; then
            return
        fi
        sleep 1
    done
    return 1
}

state_is() {
    stirwell status --mqtt "$broker" | grep -q ": $1"
}

measure() {
    eventually state_is idle
    stirwell start --mqtt "$broker" --target 1.5dB --wait --json >/tmp/result.json
}

use_simulated_chamber() {
    { cat /srv/simulator/chamber.toml; printf '\n[mqtt]\nurl = "%s"\n[storage]\ndirectory = "%s"\n' "$broker" $runs; } >$config
}

# The unit's sandbox would hide the simulated pins, which are a file.
mkdir -p /etc/systemd/system/stirwell.service.d
printf '[Service]\nReadWritePaths=/srv/simulator\n' >/etc/systemd/system/stirwell.service.d/simulator.conf
useradd --create-home pi
echo 'pi ALL=(ALL) NOPASSWD: ALL' >/etc/sudoers.d/pi
echo "127.0.0.1 $(cat /proc/sys/kernel/hostname)" >>/etc/hosts
cp -r /srv/stirwell /home/pi/stirwell
chown -R pi /home/pi/stirwell
systemd-run --unit broker mosquitto -p "$port"

echo "== a first install, on $(python3 --version)"
as_pi 'cd stirwell && sudo deploy/install.sh'
install -d -o stirwell /srv/simulator
cp -a /opt/stirwell/a /srv/simulator/venv
systemd-run --unit simulator --uid stirwell --setenv TMPDIR=/srv/simulator \
    /srv/simulator/venv/bin/python -c 'from stirwell.cli.app import main; main()' simulate /srv/simulator/chamber.toml
eventually test -s /srv/simulator/chamber.toml
use_simulated_chamber
as_pi "sudo -u stirwell env -C /var/lib/stirwell stirwell check -c $config"
refused 'cd stirwell && sudo deploy/install.sh --roll-back' 'no earlier release'

echo "== the service starts after a check that was run as root"
find $runs -mindepth 1 -delete
as_pi "sudo stirwell check -c $config"
as_pi 'sudo systemctl enable --now stirwell'
measure

echo "== the login user analyses a run"
as_pi "stirwell analyze $runs/*.stirwell"

echo "== root, with another storage folder, is refused the pins of the sandboxed service"
grep -v '^directory' $config >/root/other.toml
axis=$(sed -n '/motion.axes/{n;s/name = "\(.*\)"/\1/p;q}' $config)
refused "sudo stirwell jog -c /root/other.toml $axis --by 1deg" 'another Stirwell on this computer holds pin'

echo "== the released version, with a plugin that was installed by hand"
systemctl stop stirwell
rm -r /opt/stirwell /var/lib/stirwell /etc/stirwell
as_pi 'sudo /srv/released/deploy/install.sh'
use_simulated_chamber
/opt/stirwell/current/bin/pip install --quiet /srv/released/plugins/example
systemctl start stirwell
measure
grep -q '"crest"' /tmp/result.json
sha256sum $runs/*.stirwell $config >/tmp/kept

echo "== an upgrade is refused during a run that has been paused for long"
stirwell start --mqtt "$broker" --target 0.05dB
eventually sh -c "ls $runs/*.stirwell-wal"
stirwell pause --mqtt "$broker"
eventually state_is paused
touch --no-create --date '1 hour ago' $runs/*.stirwell-wal
refused 'cd stirwell && sudo deploy/install.sh' 'a run is under way'
state_is paused
stirwell abort --mqtt "$broker"
eventually state_is idle

echo "== an upgrade that would lose the plugin is refused"
refused 'cd stirwell && sudo deploy/install.sh' 'would be lost: crest'
[ "$(readlink /opt/stirwell/current)" = a ]

echo "== an upgrade keeps the plugin, the runs and the configuration"
echo /srv/released/plugins/example >>/etc/stirwell/plugins.txt
as_pi 'cd stirwell && sudo deploy/install.sh'
[ "$(readlink /opt/stirwell/current)" = b ]
measure
grep -q '"crest"' /tmp/result.json
sha256sum --check /tmp/kept

echo "== a roll-back, from a journal that the released version refuses"
sudo -u stirwell python3 -c 'import sqlite3, sys; sqlite3.connect(sys.argv[1]).execute("PRAGMA user_version = 2")' $runs/.*.journal
as_pi 'cd stirwell && sudo deploy/install.sh --roll-back'
[ "$(readlink /opt/stirwell/current)" = a ]
cmp /etc/systemd/system/stirwell.service /srv/released/deploy/stirwell.service
measure
sha256sum --check /tmp/kept
[ "$(stirwell runs --mqtt "$broker" | grep -c target_met)" = 3 ]

echo "== an install without the service"
as_pi 'cd stirwell && python3 -m venv --system-site-packages .venv && . .venv/bin/activate && pip install -q -c constraints.txt . && stirwell --version'

echo "== passed"
