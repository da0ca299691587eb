package admin

import (
	"errors"

	"osdtarget/scsi/iscsi"
)

// advertiseFlag is the value of --advertise.
type advertiseFlag string

func (f *advertiseFlag) String() string { return string(*f) }
func (*advertiseFlag) Type() string     { return "string" }

func (f *advertiseFlag) Set(portal string) error {
	if portal == "" {
		return errors.New("write HOST:PORT, or leave the flag out")
	}
	*f = advertiseFlag(portal)
	_, err := iscsi.NewServer(nil, iscsi.ServerConfig{Advertise: portal}) // only to check it
	return err
}
