# The page under Network > Meshtune. The bundle has these files too.

include $(TOPDIR)/rules.mk

PKG_NAME:=luci-app-meshtune
PKG_VERSION:=0.1.0
PKG_RELEASE:=1
PKG_LICENSE:=Apache-2.0

LUCI_TITLE:=LuCI support for meshtune
LUCI_DEPENDS:=+luci-base +meshtune

include $(TOPDIR)/feeds/luci/luci.mk

# call BuildPackage - OpenWrt buildroot signature
