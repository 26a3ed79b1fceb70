#!/bin/busybox sh
# The guest's first process. It runs each base64 line from the second serial port as a shell command.
# The first port is left to the kernel's log.
/bin/busybox --install -s /bin
export PATH=/usr/sbin:/usr/bin:/bin
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
mount -t bpf bpf /sys/fs/bpf
# Addresses are usable at once.
for scope in all default; do echo 0 >/proc/sys/net/ipv6/conf/$scope/accept_dad; done
ip link set lo up

exec </dev/ttyS1 >/dev/ttyS1
stty raw -echo
echo "@@ready"
while read -r line; do
  # A new file each time, because a background job may still hold the last one.
  rm -f /tmp/output
  sh -ec "$(echo "$line" | base64 -d)" </dev/null >/tmp/output 2>&1
  echo "@@done $? $(base64 -w0 /tmp/output)"
done
