#!/bin/bash
# Installs QEMU, DPDK, network tools and two kernels into a new Debian root.
# Usage: build-root.sh ROOT MIRROR. Run it in a mount namespace of its own.
set -euo pipefail
root=$1
mirror=$2
# The first release whose backports have a QEMU with a vfio-user client.
suite=trixie
# The first whose DPDK has AVX2 paths for idpf (QEMU does not emulate AVX-512), and whose xdp-bench has AF_XDP.
next_suite=forky

debootstrap --variant=minbase "$suite" "$root" "$mirror"
printf 'deb %s %s main\n' "$mirror" "$suite" "$mirror" "$suite-backports" "$mirror" "$next_suite" >"$root/etc/apt/sources.list"
apt-config dump --no-empty Acquire::{http,https,Check-Valid-Until,Check-Date} >"$root/etc/apt/apt.conf.d/host"
echo force-unsafe-io >"$root/etc/dpkg/dpkg.cfg.d/cache"
mount -t proc proc "$root/proc"

chroot "$root" /bin/bash -euo pipefail -s "$suite" "$next_suite" <<'INSIDE'
suite=$1
next_suite=$2
export DEBIAN_FRONTEND=noninteractive LC_ALL=C
get() { apt-get -o Acquire::Retries=3 -y --no-install-recommends "$@" </dev/null; }
get update
printf 'Package: *\nPin: release n=%s\nPin-Priority: 50\n' "$next_suite" >/etc/apt/preferences.d/next
get install -t "$suite-backports" qemu-system-x86 busybox-static iproute2 ethtool iperf3 linuxptp socat pciutils \
  kmod cpio xz-utils zstd

# testpmd comes in dpdk-dev, which would bring a compiler and every driver along.
cd /tmp
get download "dpdk-dev/$next_suite"
dpkg-deb --fsys-tarfile dpdk-dev*.deb | tar -x -C / ./usr/bin/dpdk-testpmd
libraries=$(dpkg-deb --field dpdk-dev*.deb Depends | grep -oE '\blib[a-z0-9.+-]+' | grep -v -- '-dev$')
abi=$(sed -n 's/^librte-eal//p' <<<"$libraries")
get install -t "$next_suite" $libraries librte-{net-idpf,mempool-ring}"$abi" xdp-tools

# Installing a kernel would build an initramfs that nothing uses, so they are only unpacked.
unpack_kernel() {
  local name=$1 release=$2 version package
  version=$(apt-cache show "linux-image-amd64/$release" | sed -n 's/^Depends:.*linux-image-\([0-9][^ ,]*\).*/\1/p' | sed -n 1p)
  mkdir -p "/kernels/$name"
  cd "/kernels/$name"
  # Newer kernels come in several packages.
  for package in linux-{image,binary,modules,base}-"$version"; do
    if apt-cache show "$package" 2>/dev/null | grep '^Filename:' >/dev/null; then
      get download "$package"
    fi
  done
  for package in *.deb; do dpkg-deb -x "$package" .; done
  rm ./*.deb
  [ -e lib ] || ln -s usr/lib lib
  depmod -b . "$version"
  cp "$(find . -type f -name 'vmlinuz*' -print -quit)" image
  echo "$version" >version
}
unpack_kernel stable "$suite"
unpack_kernel newest "$suite-backports"
apt-get clean
INSIDE
umount "$root/proc"
