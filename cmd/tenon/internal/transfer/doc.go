// Package transfer is this machine's end of a long transfer. It shows the progress, opens what is
// to be sent, and writes what arrives whole or not at all.
package transfer
