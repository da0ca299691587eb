package iscsi

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	"osdtarget/scsi"
)

const (
	defaultPort = "3260"
	maxNameLen  = 223
	maxLUN      = 1<<14 - 1
)

// Address names a logical unit.
type Address struct {
	// Host is the portal, as host:port.
	Host string
	// IQN is the target's name. Empty means the portal's only target.
	IQN string
	LUN scsi.LUN
}

// ParseURL reads iscsi://host[:port][/iqn[/lun]]. The port defaults to 3260 and the LUN to 0.
func ParseURL(text string) (Address, error) {
	// The parts that can hold a secret come first, because every other error quotes the URL.
	if strings.Contains(text, "@") {
		return Address{}, errors.New("an iSCSI URL may not hold a user name or password")
	}
	if strings.ContainsAny(text, "?#") {
		return Address{}, errors.New("an iSCSI URL may not have a query or a fragment")
	}
	addr, err := parseURL(text)
	if err != nil {
		return Address{}, fmt.Errorf("%q is not a URL of the form iscsi://host[:port][/iqn[/lun]]: %w", text, err)
	}
	return addr, nil
}

func parseURL(text string) (addr Address, err error) {
	if scheme, _, ok := strings.Cut(text, "://"); !ok || !strings.EqualFold(scheme, "iscsi") {
		return addr, errors.New("it does not start with iscsi://")
	}
	u, err := url.Parse(text)
	if err != nil {
		return addr, errors.Unwrap(err)
	}
	if addr.Host, err = withPort(u.Host); err != nil {
		return addr, err
	}
	path := strings.TrimSuffix(strings.TrimPrefix(u.Path, "/"), "/")
	if path == "" {
		return addr, nil
	}
	name, lun, hasLUN := strings.Cut(path, "/")
	if name != "" {
		if err := checkPeerName(name); err != nil {
			return addr, err
		}
	}
	n, err := strconv.ParseUint(lun, 10, 16)
	isLUN := err == nil && n <= maxLUN
	if hasLUN && !isLUN {
		return addr, fmt.Errorf("the LUN is not a number from 0 to %d", maxLUN)
	}
	addr.IQN, addr.LUN = name, scsi.NewLUN(uint16(n))
	return addr, nil
}

// String returns the URL that [ParseURL] reads.
func (a Address) String() string {
	u := url.URL{Scheme: "iscsi", Host: a.Host}
	if a.IQN != "" || a.LUN != 0 {
		u.Path = fmt.Sprintf("/%s/%d", a.IQN, a.LUN>>48&maxLUN)
	}
	return u.String()
}

var (
	hostName = regexp.MustCompile(`^[\w.-]+$`)
	// The three forms of section 4.2.7, in ASCII.
	wellFormedName = regexp.MustCompile(`^(iqn\.\d{4}-(0[1-9]|1[0-2])\.[a-z0-9][a-z0-9.-]*(:[a-z0-9.:-]+)?` +
		`|eui\.[[:xdigit:]]{16}|naa\.([[:xdigit:]]{16}){1,2})$`)
	printableWord = regexp.MustCompile(`^[^\pC\pZ]+$`)
)

// withPort checks a host with or without a port, and returns host:port.
func withPort(portal string) (string, error) {
	host, port, err := net.SplitHostPort(portal)
	if err != nil {
		host = strings.TrimSuffix(strings.TrimPrefix(portal, "["), "]")
	}
	_, err = netip.ParseAddr(host)
	isHost := err == nil || hostName.MatchString(host)
	if !isHost || !printableWord.MatchString(host) {
		return "", fmt.Errorf("%q is not a host name or an IP address", host)
	}
	port = cmp.Or(port, defaultPort)
	if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
		return "", fmt.Errorf("the port %q is not a number from 1 to 65535", port)
	}
	return net.JoinHostPort(host, port), nil
}

// checkOwnName holds the names that we go by to the standard.
func checkOwnName(name string) error {
	if len(name) > maxNameLen || !wellFormedName.MatchString(name) {
		return fmt.Errorf("%q is not an iSCSI name: that looks like %s, in lower case and at most %d bytes", name, DefaultIQN, maxNameLen)
	}
	return nil
}

// checkPeerName asks only that a name be safe to send and to print, since many in use break the standard.
func checkPeerName(name string) error {
	if len(name) > maxNameLen || !printableWord.MatchString(name) {
		return fmt.Errorf("%.80q is not an iSCSI name: that has 1 to %d bytes, and no spaces or control characters", name, maxNameLen)
	}
	return nil
}
