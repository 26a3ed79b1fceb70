#!/bin/bash
# Makes an initramfs for each kernel, and wrappers that run the Debian root's programs on the host.
# Usage: build-images.sh OUT ROOT. Run it in a mount namespace of its own.
set -euo pipefail
out=$1
root=$2
libraries=$root/usr/lib/x86_64-linux-gnu

mkdir "$out/bin"
for program in qemu-system-x86_64 ip iperf3 ethtool ptp4l socat busybox; do
  path=$(chroot "$root" sh -c "command -v $program")
  loader=("$libraries/ld-linux-x86-64.so.2" --library-path "$libraries")
  # The static busybox needs no loader.
  [ "$program" = busybox ] && loader=()
  printf '#!/bin/bash\nexec %s "$@"\n' "$(printf '%q ' "${loader[@]}" "$root$path")" >"$out/bin/$program"
  chmod +x "$out/bin/$program"
done

mount --bind "$out" "$root/mnt"
mount -t tmpfs tmpfs "$root/tmp"
install -m 755 "$(dirname "$0")/init.sh" "$root/tmp/init"

chroot "$root" /bin/bash -euo pipefail <<'INSIDE'
libraries=/usr/lib/x86_64-linux-gnu
drivers=(idpf igb virtio_net uio_pci_generic macvlan veth bridge 8021q vxlan geneve ip_gre ip6_gre ipip sit ip6_tunnel sctp)
for name in stable newest; do
  image=/tmp/$name
  version=$(cat "/kernels/$name/version")
  mkdir -p "$image"/{bin,dev,proc,sys,tmp,run,var/run,usr/bin,usr/lib/dpdk}
  ln -s usr/lib "$image/lib"
  cp /tmp/init "$image/init"
  cp "$(command -v busybox)" "$image/bin"

  programs=$(command -v ethtool iperf3 dpdk-testpmd ip socat setpci xdp-bench xdp-loader xdp-trafficgen phc_ctl ptp4l hwstamp_ctl)
  cp $programs "$image/usr/bin"
  # libxdp reads the programs that it attaches by itself from here.
  cp -r --parents "$libraries/bpf" "$image"
  # These are loaded at run time, so ldd does not list them.
  plugins=$(ls "$libraries"/librte_{net_idpf,mempool_ring}.so.??)
  cp $plugins "$image/usr/lib/dpdk"
  ldd $programs $plugins | grep -o '[[:space:]]/[^ ]*' | sort -u | xargs cp -L --parents -t "$image/usr" "$libraries/libgcc_s.so.1"
  cp -a "$image/usr/usr/." "$image/usr"
  rm -r "$image/usr/usr"
  ln -s usr/lib64 "$image/lib64"

  modules=$image/lib/modules/$version
  mkdir -p "$modules"
  modprobe -d "/kernels/$name" -S "$version" --show-depends -a "${drivers[@]}" |
    awk '$1 == "insmod" { print $2 }' | sort -u | xargs cp -t "$modules"
  # SCTP asks for its checksum by name, at run time.
  find "/kernels/$name/lib/modules/$version/" -name 'crc32c*generic.ko*' -exec cp -t "$modules" {} +
  find "$modules" -name '*.xz' -exec xz -d {} + -o -name '*.zst' -exec zstd -qd --rm {} +
  cp "/kernels/$name/lib/modules/$version"/modules.{order,builtin,builtin.modinfo} "$modules"
  depmod -b "$image" "$version"

  (cd "$image" && find . | cpio --quiet -o -H newc) >"/mnt/$name.initrd"
  cp "/kernels/$name/image" "/mnt/$name.kernel"
done
INSIDE
