#!/bin/sh
# Follows docs/install.md in a throwaway Debian root that runs systemd, once for each suite. It needs root, debootstrap,
# systemd-container, a network and 4 GB of disk, and removes all that it made.
#
#   sudo tests/deploy/rehearse.sh [SUITE...]
set -eu

RELEASED=5e96c91
MIRROR=${MIRROR:-http://deb.debian.org/debian}
clone=$(cd "$(dirname "$0")/../.." && pwd)

# In a mount namespace of its own, no mount can outlive the rehearsal.
if [ -z "${REHEARSAL_NAMESPACE:-}" ]; then
    REHEARSAL_NAMESPACE=1 exec nice unshare --mount "$0" "$@"
fi

mkdir -p /run/systemd/nspawn
mount -t tmpfs tmpfs /run/systemd/nspawn
work=$(mktemp -d)
cgroup=$(findmnt --noheadings --first-only --types cgroup2 --output TARGET)$(sed -n 's/^0:://p' /proc/self/cgroup)
cgroup=$cgroup/stirwell-rehearsal-$$
container=

# Where cgroups have both versions, systemd-nspawn copies its own into the older tree.
remove_cgroups() {
    find /sys/fs/cgroup -depth -type d \( -name "stirwell-rehearsal-$$" -o -path "*/stirwell-rehearsal-$$/*" \) \
        -exec rmdir {} + 2>/dev/null || true
}

clean_up() {
    if [ -n "$container" ]; then
        kill "$container" 2>/dev/null || true
        wait "$container" || true
    fi
    remove_cgroups
    rm -rf --one-file-system "$work"
}
trap clean_up EXIT
trap 'exit 1' INT TERM

in_clone() {
    git -c safe.directory="$clone" -C "$clone" "$@"
}

make_root() {
    debootstrap --variant=minbase --include=systemd,dbus,sudo,python3,ca-certificates,mosquitto "$1" "$root" "$MIRROR" \
        >"$work/debootstrap.log" || { tail "$work/debootstrap.log"; exit 1; }
    # The root shares this computer's network, so it keeps off the usual ports and trusts the same authorities.
    for name in mosquitto systemd-networkd systemd-resolved; do
        ln -sf /dev/null "$root/etc/systemd/system/$name.service"
    done
    cp /etc/ssl/certs/ca-certificates.crt "$root/etc/pip-authorities.crt"
    printf '[global]\ncert = /etc/pip-authorities.crt\n' >"$root/etc/pip.conf"
    mkdir -p "$root/srv/stirwell" "$root/srv/released"
    in_clone ls-files -z --cached --others --exclude-standard | tar -c -C "$clone" --null -T - | tar -x -C "$root/srv/stirwell"
    in_clone archive $RELEASED | tar -x -C "$root/srv/released"
    cat >"$root/etc/systemd/system/rehearsal.service" <<-END
		[Unit]
		SuccessAction=poweroff
		FailureAction=poweroff
		Requires=dbus.service
		[Service]
		ExecStart=/bin/sh /srv/stirwell/tests/deploy/rehearsal_steps.sh
		StandardOutput=append:/rehearsal.log
	END
}

boot() {
    touch "$root/rehearsal.log"
    mkdir -p "$cgroup"
    # shellcheck disable=SC2016
    SYSTEMD_NSPAWN_UNIFIED_HIERARCHY=1 sh -c 'echo $$ >"$0/cgroup.procs" && exec "$@"' "$cgroup" \
        systemd-nspawn --quiet --register=no --keep-unit --link-journal=no --resolv-conf=copy-host --console=passive \
        --directory "$root" --boot systemd.unit=rehearsal.service >"$work/console.log" 2>&1 &
    container=$!
    tail --follow --pid $container "$root/rehearsal.log" | grep --line-buffered '^== ' &
    wait $container || true
    container=
    wait
}

[ $# -gt 0 ] || set -- bookworm trixie
for suite; do
    echo "Debian $suite"
    root=$work/$suite
    make_root "$suite"
    boot
    if ! grep -qx '== passed' "$root/rehearsal.log"; then
        tail -n 60 "$work/console.log" "$root/rehearsal.log"
        exit 1
    fi
    remove_cgroups
    rm -rf --one-file-system "$root"
done
