package scsi

// SetEarlySender tells the nexus who can send the start of a command's Data-In while that still runs. Call it before
// the first command. send is also called for commands that are wrapped in others, and must leave those alone.
func (n *Nexus) SetEarlySender(send func(cmd *Command, length int)) { n.sendEarly = send }

// SendEarly lets the transport send the first length bytes of DataIn now, for a unit that is executing c. The unit
// must not change them afterwards. The initiator may then get them even if the command fails, so only its status counts.
func (c *Command) SendEarly(length int) {
	if c.nexus != nil && c.nexus.sendEarly != nil {
		c.nexus.sendEarly(c, length)
	}
}
