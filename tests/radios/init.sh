#!/bin/busybox sh
# shellcheck shell=dash
# The guest's first process: load the drivers, adopt the host's files read-only, and start guest.py.
/bin/busybox --install -s /bin
for module in /modules/*; do
    case $module in
        *hwsim*) insmod "$module" radios="${radios:?comes from the kernel command line}" ;;
        *) insmod "$module" || echo "skipped $module" ;; # the emulated CPU lacks what some ciphers need
    esac
done
mount -t 9p -o trans=virtio,version=9p2000.L,msize=512000,cache=loose,ro host /host
mount -t proc proc /host/proc
mount -t sysfs sys /host/sys
mount -t debugfs debug /host/sys/kernel/debug
mount -t devtmpfs dev /host/dev
mount -t tmpfs run /host/run
chroot /host /bin/sh /sys/firmware/qemu_fw_cfg/by_name/opt/start/raw
poweroff -f
