#!/bin/sh
# Installs Stirwell from this clone as a service on Raspberry Pi OS, or upgrades it. docs/install.md explains it.
#
#   sudo deploy/install.sh [--roll-back] [--prefix FOLDER]
#
# With a prefix, it only lays the files out below that folder: no packages, no user and no service.
#
# Each release has a slot: a virtual environment in /opt/stirwell. The links `current` and `previous` name two slots, and
# a new release is built in the third, so that a failed upgrade spoils neither.
set -eu
umask 022

fail() {
    echo "error: $*" >&2
    exit 1
}

action=install_release
prefix=
while [ $# -gt 0 ]; do
    if [ "$1" = --roll-back ]; then
        action=roll_back
    elif [ "$1" = --prefix ] && [ -n "${2:-}" ]; then
        shift
        mkdir -p "$1"
        prefix=$(cd "$1" && pwd)
    else
        fail "the options are --roll-back and --prefix FOLDER."
    fi
    shift
done

clone=$(cd "$(dirname "$0")/.." && pwd)
python=${PYTHON:-python3}
home=$prefix/opt/stirwell
config=$prefix/etc/stirwell/chamber.toml
plugin_list=$prefix/etc/stirwell/plugins.txt
state=$prefix/var/lib/stirwell
unit=$prefix/etc/systemd/system/stirwell.service

is_real() {
    [ -z "$prefix" ]
}

# Also while systemd waits to restart it.
service_is_on() {
    is_real || return 1
    case $(systemctl is-active stirwell 2>/dev/null) in
    active | activating) return 0 ;;
    *) return 1 ;;
    esac
}

slot_of() {
    readlink "$home/$1" || true
}

ask_installation() {
    "$python" "$clone/deploy/installation.py" "$1" "$config" "$home/current/bin/stirwell"
}

require_idle() {
    [ -e "$config" ] || return 0
    ask_installation require-idle
}

has_package() {
    dpkg-query --show --showformat '${Status}' "$1" 2>/dev/null | grep -q 'ok installed'
}

prepare_system() {
    # rpi-lgpio works on a Pi 4 and a Pi 5. It comes from the system, since lgpio has no wheel for Python 3.13.
    if ! has_package python3-venv || ! has_package python3-rpi-lgpio; then
        apt-get update
        apt-get install --yes python3-venv
        apt-get install --yes python3-rpi-lgpio ||
            echo "warning: no GPIO library was installed. Only the gpio driver needs one." >&2
    fi
    id stirwell >/dev/null 2>&1 || useradd --system --user-group --home-dir "$state" --shell /usr/sbin/nologin stirwell
    for group in gpio dialout; do
        if getent group $group >/dev/null; then
            usermod --append --groups $group stirwell
        fi
    done
    login=${SUDO_USER:-root}
    if [ "$login" != root ] && ! id -nG "$login" | tr ' ' '\n' | grep -qx stirwell; then
        usermod --append --groups stirwell "$login"
        echo "The user $login has joined the group stirwell, and can read the runs after logging in again."
    fi
}

free_slot() {
    for name in a b c; do
        if [ $name != "$(slot_of current)" ] && [ $name != "$(slot_of previous)" ]; then
            echo $name
            return
        fi
    done
}

build() {
    mkdir -p "$home" "$(dirname "$plugin_list")"
    if [ ! -e "$plugin_list" ]; then
        echo "# Your plugins, for pip to install with every release: one name or absolute path on each line." >"$plugin_list"
    fi
    echo "Building the release in $home/$1. This can take several minutes."
    "$python" -m venv --clear --system-site-packages "$home/$1"
    "$home/$1/bin/python" -m pip install --quiet --disable-pip-version-check \
        --constraint "$clone/constraints.txt" --requirement "$plugin_list" "$clone" ||
        fail "pip could not install Stirwell with the plugins in $plugin_list. Nothing was changed."
    "$home/$1/bin/stirwell" --version
    sed "s#\([=-]\| \)/\(opt\|etc\|var/lib\)/stirwell#\1$prefix/\2/stirwell#g" "$clone/deploy/stirwell.service" \
        >"$home/$1/stirwell.service"
}

# Prints the lab's plugins that work in the current release, and not in the given slot.
missing_plugins() {
    [ -e "$home/current" ] || return 0
    present=$("$home/current/bin/python" -P "$clone/deploy/working_plugins.py")
    coming=$("$home/$1/bin/python" -P "$clone/deploy/working_plugins.py")
    echo "$present" | while read -r plugin; do
        if [ -n "$plugin" ] && ! echo "$coming" | grep -qxF "$plugin"; then
            printf '%s' "${separator:-}$plugin"
            separator=", "
        fi
    done
}

stop_service() {
    require_idle
    restart=no
    if service_is_on; then
        systemctl stop stirwell
        restart=yes
        trap 'systemctl start stirwell' EXIT # even if a later step fails
    fi
}

start_service() {
    trap - EXIT
    is_real || return 0
    # A command that was run as root may have left files that the service cannot open.
    chown -R stirwell:stirwell "$state"
    if [ -d /run/systemd/system ]; then # not while an image is prepared in a chroot
        systemctl daemon-reload
    fi
    if [ "$restart" = yes ] && ! systemctl start stirwell; then
        fail "the service did not start. See why with: journalctl -u stirwell. To go back: sudo $0 --roll-back"
    fi
}

switch_to() {
    mkdir -p "$(dirname "$unit")" "$prefix/usr/local/bin"
    leaving=$(slot_of current)
    if [ -n "$leaving" ]; then
        if [ -e "$unit" ]; then
            cp "$unit" "$home/$leaving/stirwell.service"
        fi
        ln -sfn "$leaving" "$home/previous"
    fi
    ln -sfn "$1" "$home/current"
    ln -sfn "$home/current/bin/stirwell" "$prefix/usr/local/bin/stirwell"
    cp "$home/$1/stirwell.service" "$unit"
}

prepare_storage() {
    mkdir -p "$state/runs"
    chmod 0750 "$state"
    if [ ! -e "$config" ]; then
        "$home/current/bin/stirwell" init "$config" 2>/dev/null
        sed -i "s#^directory = .*#directory = \"$state/runs\"#" "$config"
    fi
}

install_release() {
    if is_real; then
        prepare_system
    fi
    slot=$(free_slot)
    build "$slot"
    missing=$(missing_plugins "$slot")
    if [ -n "$missing" ]; then
        fail "these plugins would be lost: $missing. List each in $plugin_list, and update any that fails to load." \
            "To give one up: sudo $home/current/bin/pip uninstall ITS_PACKAGE. Nothing was changed."
    fi
    stop_service
    switch_to "$slot"
    prepare_storage
    start_service
    rm -rf "${home:?}/$(free_slot)"
    echo "Stirwell is installed. Its configuration is $config."
    if is_real && ! systemctl is-enabled --quiet stirwell; then
        echo "When stirwell check passes: sudo systemctl enable --now stirwell"
    fi
}

roll_back() {
    slot=$(slot_of previous)
    [ -x "$home/previous/bin/stirwell" ] || fail "there is no earlier release to go back to."
    missing=$(missing_plugins "$slot")
    if [ -n "$missing" ]; then
        echo "warning: the earlier release lacks these plugins: $missing." >&2
    fi
    stop_service
    ask_installation set-journal-aside
    switch_to "$slot"
    start_service
    echo "Stirwell is back at the release in $home/$slot."
}

if is_real && [ "$(id -u)" != 0 ]; then
    fail "run this with sudo."
fi
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    fail "Stirwell needs Python 3.11 or later, which Raspberry Pi OS has from Bookworm on."
require_idle
$action
