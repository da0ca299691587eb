package osdcmd

// OpenFS opens a device on a simulated disk.
var OpenFS = open

// MaxNonces is how many a device remembers.
const MaxNonces = maxNonces

// AwaitBackground waits for the commands that have IMMED_TR.
func (d *Device) AwaitBackground() { d.tracking.background.Wait() }

// RememberedNonces counts them afresh.
func (d *Device) RememberedNonces() (count int) {
	for _, bucket := range d.nonces.buckets {
		count += len(bucket)
	}
	return count
}
