package scsi

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
)

const (
	vpdPageList = 0x00
	vpdSerial   = 0x80
	vpdIdentity = 0x83
	vpdToken    = 0xB1

	noUnitHere = 0x7F // peripheral qualifier 3, device type 1Fh
)

func inquiry(_ context.Context, n *Nexus, cmd *Command) Result {
	wantsVPD, page := cmd.CDB[1]&1 != 0, cmd.CDB[2]
	allocation := int(binary.BigEndian.Uint16(cmd.CDB[3:]))
	id := n.target.unit.Identity()
	if !n.target.HasUnit(cmd.LUN) {
		if wantsVPD {
			return noSuchUnit().Result()
		}
		id.DeviceType = noUnitHere
	}
	if !wantsVPD {
		if page != 0 {
			return badField(2, "a page code needs the EVPD bit")
		}
		return cmd.Reply(standardInquiry(id), allocation)
	}
	var body []byte
	switch {
	case page == vpdPageList:
		body = []byte{vpdPageList, vpdSerial, vpdIdentity}
		if n.target.hasKeys() {
			body = append(body, vpdToken)
		}
	case page == vpdToken && n.target.hasKeys():
		body = cmd.Token
	case page == vpdSerial:
		body = []byte(id.Serial)
	case page == vpdIdentity:
		body = designators(id)
	default:
		return badField(2, "VPD page %02Xh is not supported", page)
	}
	header := binary.BigEndian.AppendUint16([]byte{id.DeviceType, page}, uint16(len(body)))
	return cmd.Reply(append(header, body...), allocation)
}

func standardInquiry(id Identity) []byte {
	const (
		versionSPC4          = 0x06
		hierarchicalFormat2  = 0x12
		commandQueuing       = 0x02
		sam4, iSCSI, spc4    = 0x0080, 0x0960, 0x0460
		versionDescriptorsAt = 58
	)
	b := make([]byte, 96)
	copy(b, []byte{id.DeviceType, 0, versionSPC4, hierarchicalFormat2, byte(len(b) - 5), 0, 0, commandQueuing})
	copy(b[8:], fmt.Sprintf("%-8.8s%-16.16s%-4.4s", id.Vendor, id.Product, id.Revision))
	for i, standard := range []uint16{sam4, iSCSI, spc4, id.Standard} {
		binary.BigEndian.PutUint16(b[versionDescriptorsAt+2*i:], standard)
	}
	return b
}

// designators names the unit twice, both times from its serial number: by a
// locally assigned NAA, which udev and multipath prefer, and by vendor.
func designators(id Identity) []byte {
	const (
		binaryCode, asciiCode = 1, 2
		typeVendor, typeNAA   = 1, 3
		locallyAssigned       = 0x30
	)
	sum := sha256.Sum256([]byte(id.Serial))
	sum[0] = locallyAssigned | sum[0]&0x0F
	vendor := fmt.Sprintf("%-8.8s%s", id.Vendor, id.Serial)
	b := append([]byte{binaryCode, typeNAA, 0, 8}, sum[:8]...)
	return append(append(b, asciiCode, typeVendor, 0, byte(len(vendor))), vendor...)
}
