import { ConfigError, parseConfig } from "../../../../src/device/admin/config-file.js";
import { parseCommand } from "../../../../src/rules/command.js";
import type { Rule } from "../../../../src/rules/rule.js";
import { readScript } from "../../../../src/rules/script.js";
import { RuleError } from "../../../../src/rules/text/words.js";

export const seeds: Uint8Array[] = [
  "flow-type tcp4 src-ip 10.0.0.1 m 0.0.0.255 dst-ip 10.0.0.2 src-port 4000 dst-port 80 action 0x300000001 loc 5",
  "ethtool -N vf2 flow-type udp6 dst-ip 2001:db8::1.2.3.4 user-def 0x61234 m 0xff action -1",
  "flow-type ether dst 02:00:00:00:00:01 proto 0x806 vlan 7 m 0xf000 vf 1 queue 2",
  "ethtool -N eth0 rx-flow-hash udp4 sdfn",
  "tc qdisc add dev pf root mqprio num_tc 2 map 0 0 1 1 queues 4@0 4@4 hw 1 mode channel max_rate 1Gbit 2.5Gbit",
  "tc filter add dev pf protocol ip ingress flower dst_ip 10.0.0.0/8 ip_proto tcp dst_port 80 skip_sw hw_tc 1",
  "sudo tc filter replace prio 7 handle 0x2 parent ffff: dev pf protocol 802.1Q flower vlan_id 5 vlan_prio 1 action drop",
  "$ ethtool -K eth0 ntuple on hw-tc-offload on # so\r\n# ethtool -U eth0 flow-type UDP4 \\\n src-ip 10.1.0.0/16 ; delete 1",
  "ip link set eth0 vf 0 mac 02:00:00:00:00:01 vlan 10 qos 3 proto 802.1ad trust on max_tx_rate 100 state auto",
  '{"version": 1, "vfs": [{"id": 0, "mac": "02-00-00-00-00-01", "rules": [{"flowType": "udp4", "action": 1e0}]}]}',
].map((text) => new TextEncoder().encode(text));

function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof RuleError || error instanceof ConfigError) return undefined;
    throw error;
  }
}

/** Reads the bytes as a script of rules and as a configuration file. A rule's own text must read as the same rule again. */
export function fuzzRules(bytes: Uint8Array): void {
  attempt(() => parseConfig(bytes));
  const script = attempt(() => readScript([new TextDecoder().decode(bytes)]));
  for (const { command } of script?.lines ?? []) if ("rule" in command) checkText(command.rule);
}

function checkText({ text, action, match }: Rule): void {
  const again = parseCommand(text);
  if (!("rule" in again) || again.rule.action !== action || again.rule.match.identity !== match.identity) {
    throw new Error(`"${text}" does not read as the rule that it came from`);
  }
}
