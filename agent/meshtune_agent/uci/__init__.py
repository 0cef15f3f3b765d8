"""OpenWrt's configuration files."""
