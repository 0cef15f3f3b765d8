# The agent, from the checkout that holds this feed. See docs/install.md.

include $(TOPDIR)/rules.mk

PKG_NAME:=meshtune
PKG_VERSION:=0.1.0
PKG_RELEASE:=1
PKG_LICENSE:=Apache-2.0

PYTHON3_PKG_BUILD:=0
AGENT_SOURCE:=$(realpath $(CURDIR))/../../../agent/meshtune_agent

include $(INCLUDE_DIR)/package.mk
include $(TOPDIR)/feeds/packages/lang/python/python3-package.mk

# All that the agent needs from OpenWrt. The bundle's installer asks for the same list.
# python3-urllib brings the email module: as a dependency in the releases, and within it since.
FEED_PACKAGES:= \
	python3-light python3-asyncio python3-codecs python3-ctypes python3-decimal \
	python3-logging python3-multiprocessing python3-openssl python3-unittest python3-urllib \
	python3-uuid mosquitto-ssl nftables-json tc-tiny kmod-ifb kmod-sched-core

define Package/meshtune
  SECTION:=net
  CATEGORY:=Network
  SUBMENU:=Wireless
  TITLE:=Retunes the channels, power and routes of a Wi-Fi mesh
  DEPENDS:=@IPV6 +meshtune-libs $(addprefix +,$(FEED_PACKAGES))
endef

define Package/meshtune/description
  An agent for each router of a multi-radio 802.11s mesh. As installed it only
  measures, and logs what it would change.
endef

define Package/meshtune/conffiles
/etc/config/meshtune
/etc/meshtune/
endef

define Build/Compile
endef

define Package/meshtune/install
	$(INSTALL_DIR) $(1)/usr/lib/meshtune
	$(CP) $(AGENT_SOURCE) $(1)/usr/lib/meshtune/
	$(call Python3/DeleteNonSourceFiles,$(1)/usr/lib/meshtune)
	$(call Python3/CompileAll,$(1))
	$(call Python3/DeleteSourceFiles,$(1))
	$(call Python3/DeleteEmptyDirs,$(1))
	$(CP) ./files/* $(1)/
endef

$(eval $(call BuildPackage,meshtune))
