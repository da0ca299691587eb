package osdcmd

// Every scope gets the widest treatment: it costs little more, and osc-osd's
// client sends its scope in another byte.

func (t *task) flushObject() error {
	if err := t.findData(); err != nil {
		return err
	}
	t.isChanging, t.FUA = true, true
	if err := t.store.SyncObject(t.subject); err != nil {
		return err
	}
	if err := t.store.SaveAccessesOf(t.key); err != nil {
		return err
	}
	return t.observe()
}

func (t *task) flushContainer() error {
	if err := t.store.View(t.find); err != nil {
		return err
	}
	t.isChanging, t.FUA = true, true
	if err := t.store.SyncAllData(); err != nil {
		return err
	}
	if err := t.store.SaveAccesses(); err != nil {
		return err
	}
	return t.observe()
}
