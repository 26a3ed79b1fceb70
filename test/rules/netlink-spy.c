/* Preloaded into tc and ip: prints a request that would change something, in hexadecimal, in place of sending it. */
#include <linux/rtnetlink.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

ssize_t sendmsg(int socket, const struct msghdr *message, int flags) {
  const struct nlmsghdr *request = message->msg_iov[0].iov_base;
  switch (request->nlmsg_type) {
  case RTM_NEWLINK:
  case RTM_NEWQDISC:
  case RTM_NEWTFILTER:
  case RTM_DELTFILTER:
    /* ip begins with a request that has no attributes, to see what the kernel knows. */
    if (request->nlmsg_len <= NLMSG_LENGTH(sizeof(struct ifinfomsg))) break;
    for (size_t at = NLMSG_HDRLEN; at < request->nlmsg_len; at++) printf("%02x", ((const unsigned char *)request)[at]);
    exit(0);
  }
  return syscall(SYS_sendmsg, socket, message, flags);
}
