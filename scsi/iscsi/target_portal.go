package iscsi

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
)

const maxHostNameLen = 253

var (
	dnsName = regexp.MustCompile(`^(\w([\w-]{0,61}\w)?\.)*\w([\w-]{0,61}\w)?\.?$`)
	// endsInNumber matches what is a mistyped IPv4 address rather than a name.
	endsInNumber = regexp.MustCompile(`(^|\.)\d+\.?$`)
)

// portal returns the address that discovery reports: the advertised one, or else the one
// that the initiator reached, which the listener's may not be.
func (c *conn) portal() (string, bool) {
	if advertised := c.server.cfg.Advertise; advertised != "" {
		return advertised, true
	}
	local, err := netip.ParseAddrPort(c.socket.LocalAddr().String())
	// A zone names an interface of this host, and means nothing to the peer.
	return netip.AddrPortFrom(local.Addr().WithZone(""), local.Port()).String(), err == nil
}

// checkAdvertised returns [ServerConfig.Advertise] in the form of section 13.8, if an initiator could dial it.
func checkAdvertised(portal string) (string, error) {
	if portal == "" {
		return "", nil
	}
	host, port, err := net.SplitHostPort(portal)
	if err != nil {
		return "", fmt.Errorf("cannot advertise %q: write HOST:PORT, as in osd.example.org:3260 or [2001:db8::1]:3260", portal)
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil || number == 0 {
		return "", fmt.Errorf("cannot advertise %q: the port is not a number from 1 to 65535", portal)
	}
	if err := checkAdvertisedHost(host); err != nil {
		return "", fmt.Errorf("cannot advertise %q: %w", portal, err)
	}
	return net.JoinHostPort(host, strconv.FormatUint(number, 10)), nil
}

func checkAdvertisedHost(host string) error {
	ip, err := netip.ParseAddr(host)
	isName := len(host) <= maxHostNameLen && dnsName.MatchString(host) && !endsInNumber.MatchString(host)
	switch {
	case host == "", ip.Unmap().IsUnspecified(), ip.IsMulticast():
		return errors.New("name the one host that initiators connect to")
	case ip.Zone() != "":
		return errors.New("a zone means nothing to another machine; leave it out")
	case err != nil && !isName:
		return errors.New("the host is neither an IP address nor a DNS name in ASCII")
	}
	return nil
}
