#!/usr/bin/env bash
# Installs or upgrades edged from this folder, on JetPack, Raspberry Pi OS, Debian or Ubuntu.
#
#   sudo ./install.sh               install, or upgrade and keep config and data
#   sudo ./install.sh --uninstall   remove the program, and keep config and data
#   sudo ./install.sh --purge       remove those too
#
# PYTHON names the interpreter, and EDGED_CUDA (11, 12, 13 or none) overrides the CUDA found.
set -euo pipefail
umask 022

SOURCE=$(cd "$(dirname "$0")" && pwd)
HOME_DIR=/opt/edged
CONFIG_DIR=/etc/edged
UNIT_DIR=/etc/systemd/system
UNITS=(edged.service edged@.service)
SETTLE_S=5

fail() {
    echo "install.sh: $*" >&2
    exit 2
}

has_systemd() { [ -d /run/systemd/system ]; }

# In any of the given states.
units_that_are() {
    has_systemd || return 0
    systemctl list-units --plain --no-legend --state="$1" edged.service 'edged@*.service' | cut -d' ' -f1
}

install_packages() {
    local package missing=() wanted=(python3-venv python3-dev gcc libc6-dev pkg-config libsystemd-dev
        gstreamer1.0-tools gstreamer1.0-plugins-base gstreamer1.0-plugins-good)
    if grep -qs 'Raspberry Pi' /proc/device-tree/model; then wanted+=(gstreamer1.0-libcamera); fi
    for package in "${wanted[@]}"; do
        [ "$(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

# The system's own comes first: the service cannot see one under a home folder.
find_python() {
    local python candidates=(/usr/bin/python3 /usr/{,local/}bin/python3.{14,13,12,11,10})
    [ -z "${PYTHON:-}" ] || candidates=("$PYTHON")
    for python in "${candidates[@]}"; do
        if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 10))' 2>/dev/null; then
            echo "$python"
            return
        fi
    done
    fail "edged needs Python 3.10 or later: install one with its venv and headers, and name it in PYTHON"
}

cuda_major() {
    [ -e /etc/nv_tegra_release ] || [ -e /dev/nvidiactl ] || return 0
    find /usr/local/cuda/ -follow -name 'libnvrtc.so.*' 2>/dev/null |
        sed -n 's/.*libnvrtc\.so\.\([0-9]*\).*/\1/p' | sort -n | tail -n 1
}

add_user() {
    local group
    id edged >/dev/null 2>&1 ||
        useradd --system --user-group --home-dir /var/lib/edged --no-create-home --shell /usr/sbin/nologin edged
    for group in video render; do
        if getent group $group >/dev/null; then usermod --append --groups $group edged; fi
    done
}

build_release() {
    local release=$1 python extras=systemd cuda=${EDGED_CUDA:-$(cuda_major)}
    python=$(find_python)
    case $cuda in
    11 | 12 | 13) extras+=",cuda$cuda" ;;
    *) echo "No CUDA that CuPy fits: edged will run on the CPU." ;;
    esac
    "$python" -m venv "$release"
    # From a copy, so that the build leaves nothing of root's in this folder.
    mkdir "$release/source"
    cp -a "$SOURCE"/{pyproject.toml,README.md,edged,kernels} "$release/source"
    "$release/bin/pip" install --quiet --prefer-binary --use-pep517 "$release/source[$extras]"
    rm -r "$release/source"
    cp -r "$SOURCE/systemd" "$release"
    "$release/bin/edged" run --help >/dev/null
}

check_config_of() {
    local unit=$1 release=$2 name=site
    [[ $unit != *@* ]] || name=$(basename "${unit#*@}" .service)
    (cd / && setpriv --reuid=edged --regid=edged --init-groups \
        "$release/bin/edged" check --config "$CONFIG_DIR/$name.yaml")
}

switch_to() {
    local unit
    ln -sfn "$1" $HOME_DIR/next
    mv -T $HOME_DIR/next $HOME_DIR/current
    for unit in "${UNITS[@]}"; do install -D -m 644 "$1/systemd/$unit" "$UNIT_DIR/$unit"; done
    sync
    if has_systemd; then systemctl daemon-reload; fi
}

restart_and_hold() {
    local started
    [ $# -gt 0 ] || return 0
    systemctl restart "$@" || return 1
    started=$(systemctl show --property=MainPID "$@")
    sleep $SETTLE_S
    [ "$started" = "$(systemctl show --property=MainPID "$@")" ]
}

undo() {
    if [ -n "$PREVIOUS" ] && [ "$(readlink $HOME_DIR/current)" = "$RELEASE" ]; then
        switch_to "$PREVIOUS"
        [ ${#RUNNING[@]} -eq 0 ] || systemctl restart "${RUNNING[@]}" || true
    fi
    [ "$(readlink $HOME_DIR/current)" = "$RELEASE" ] || rm -rf "$RELEASE"
    echo "install.sh: that failed${PREVIOUS:+, and the old version stays in use}" >&2
}

install_or_upgrade() {
    local unit
    install_packages
    add_user
    mkdir -p $HOME_DIR/releases /usr/local/bin
    PREVIOUS=$(readlink $HOME_DIR/current || true)
    RELEASE=$(mktemp -d "$HOME_DIR/releases/$(date +%Y%m%d)-XXXX")
    chmod 755 "$RELEASE"
    mapfile -t RUNNING < <(units_that_are active,activating,reloading)
    trap undo EXIT
    build_release "$RELEASE"
    for unit in "${RUNNING[@]}"; do check_config_of "$unit" "$RELEASE"; done
    switch_to "$RELEASE"
    restart_and_hold "${RUNNING[@]}"
    trap - EXIT
    ln -sfn $HOME_DIR/current/bin/edged /usr/local/bin/edged
    find $HOME_DIR/releases -mindepth 1 -maxdepth 1 ! -path "$RELEASE" -exec rm -rf {} +
    echo "Installed $("$RELEASE/bin/edged" --version)."
    [ -n "$PREVIOUS" ] || set_up_first_site
}

set_up_first_site() {
    install -d -m 2750 -g edged $CONFIG_DIR
    install -d -m 750 -o edged -g edged /var/lib/edged
    if command -v systemctl >/dev/null; then systemctl enable --quiet edged.service; fi
    if [ ! -e $CONFIG_DIR/site.yaml ]; then
        install -m 640 -g edged "$SOURCE/config/box.yaml" $CONFIG_DIR/site.yaml
        echo "Describe your site in $CONFIG_DIR/site.yaml, then: systemctl start edged"
    elif has_systemd; then
        check_config_of edged.service "$RELEASE"
        systemctl start edged.service
    fi
}

uninstall() {
    local unit
    for unit in $(units_that_are active,activating,reloading); do systemctl stop "$unit"; done
    rm -f $UNIT_DIR/*.wants/edged{,@*}.service $UNIT_DIR/edged{,@}.service /usr/local/bin/edged
    rm -rf $HOME_DIR /var/cache/edged
    if has_systemd; then systemctl daemon-reload; fi
}

case "${1:-}" in
-h | --help) exec sed -n '2,8s/^# \?//p' "$0" ;;
"" | --uninstall | --purge) [ $# -le 1 ] || fail "give one option at most" ;;
*) fail "unknown option $1: use --uninstall or --purge" ;;
esac
[ "$(id -u)" = 0 ] || fail "run it as root, with sudo"
command -v dpkg-query >/dev/null || fail "this is no Debian or Ubuntu: install edged with pip"
exec 9>/run/edged-install.lock
flock --nonblock 9 || fail "another install.sh is running"

case "${1:-}" in
"") install_or_upgrade ;;
--uninstall)
    uninstall
    echo "Removed. $CONFIG_DIR and /var/lib/edged are kept; --purge removes them."
    ;;
--purge)
    uninstall
    rm -rf $CONFIG_DIR /var/lib/edged
    if id edged >/dev/null 2>&1; then userdel edged; fi
    echo "Removed, with its config and data."
    ;;
esac
