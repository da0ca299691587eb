// Package dial chooses the transport that a target's URL calls for.
package dial

import (
	"context"
	"strings"

	"osdtarget/scsi"
	"osdtarget/scsi/iscsi"
	"osdtarget/scsi/sgio"
)

// Transport logs in to an iscsi:// URL, or opens a path such as /dev/sg2.
func Transport(ctx context.Context, url string, config iscsi.DialConfig) (scsi.Transport, error) {
	if strings.HasPrefix(url, "/") {
		device, err := sgio.Open(url)
		if err != nil {
			return nil, err
		}
		return device, nil
	}
	address, err := iscsi.ParseURL(url)
	if err != nil {
		return nil, err
	}
	session, err := iscsi.Dial(ctx, address, config)
	if err != nil {
		return nil, err
	}
	return session, nil
}
