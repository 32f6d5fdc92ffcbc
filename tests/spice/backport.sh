#!/usr/bin/env bash
# Unpacks the ngspice of Debian's backports into a folder, with a starter in its bin/.
# It installs nothing, and leaves the machine's own package lists as they are.
set -euo pipefail
mkdir -p "$1"/{bin,apt/lists/partial}
home=$(realpath "$1")
cd "$home/apt"

release=$(. /etc/os-release && echo "$VERSION_CODENAME")
# shellcheck disable=SC2016
mirror=$(apt-get indextargets --no-release-info --format '$(RELEASE) $(REPO_URI)' |
    awk -v release="$release" '$1 == release { print $2; exit }')
keys=/usr/share/keyrings/debian-archive-keyring.gpg
echo "deb [signed-by=$keys] $mirror $release-backports main" > sources.list
apt=(apt-get -qq -o "Dir::Etc::SourceList=$PWD/sources.list" -o Dir::Etc::SourceParts=-
    -o "Dir::State::Lists=$PWD/lists" -o "Dir::Cache=$PWD" -o "APT::Sandbox::User=$(id -un)")
"${apt[@]}" update
"${apt[@]}" download "ngspice/$release-backports"
dpkg -x ngspice_*.deb "$home"

scripts=$home/usr/share/ngspice/scripts
sed -i "s# /usr/lib/# $home/usr/lib/#" "$scripts/spinit"
printf '#!/bin/sh\nSPICE_SCRIPTS="%s" exec "%s" "$@"\n' "$scripts" "$home/usr/bin/ngspice" \
    > "$home/bin/ngspice"
chmod +x "$home/bin/ngspice"
